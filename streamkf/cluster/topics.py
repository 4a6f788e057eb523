"""A kafka:// URL: its client's settings, and the topic that it names."""

import itertools
import logging
import random
import re
import time
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from streamkf.errors import ConfigError
from streamkf.settings import logins
from streamkf.settings.address import Address

log = logging.getLogger(__name__)

_PARTITIONS = 8  # By default. Up to so many workers can share a topic.
_REPLICAS = 3  # By default, if there are so many brokers: Kafka's usual choice.
_FILES = {
    "cafile": "ssl.ca.location",
    "certfile": "ssl.certificate.location",
    "keyfile": "ssl.key.location",
}
# Quix Streams copies these to the changelog, and not every broker has defaults for them.
TOPIC_SETTINGS = {"retention.ms": "604800000", "retention.bytes": "-1", "cleanup.policy": "delete"}
_TIMEOUT_SECONDS = 5.0  # Until a broker that doesn't answer is reported, and tried again.
REQUEST_SECONDS = 30  # Generous, for a request to a broker that is known to be up.
_RETRY_SECONDS = (0.1, 0.3)  # At random, so that workers that start together fall out of step.
# librdkafka says each trouble again at every try.
_QUIET = logging.Logger("librdkafka", logging.CRITICAL + 1)


class Topic:
    """A Kafka topic and the way to it. An option with a dot in its name is librdkafka's own."""

    def __init__(self, address: Address, *other_options: str) -> None:
        self.address, self.name = address, address.path
        is_kafka = address.scheme in ("kafka", "kafkas") and address.host
        if not (is_kafka and re.fullmatch(r"[\w.-]{1,100}", self.name, re.ASCII)):
            raise ConfigError(
                f"{address} is no Kafka topic. Write kafka://host:9092/NAME, with up to 100 "
                "letters, digits, dots, dashes and underscores in the name."
            )
        theirs = {name: value for name, value in address.options if "." in name}
        self.options = address.checked_options(
            "partitions", "replicas", *_FILES, *logins.OPTIONS, *other_options, *theirs
        )
        self._shape = self._count("partitions", _PARTITIONS), self._count("replicas", _REPLICAS)
        self.settings: dict[str, Any] = self._access() | {"enable.metrics.push": False} | theirs
        self.group = self.options.get("group") or f"streamkf-{self.name}"
        self.identity = ""  # Of the topic that was found, which no other of its name has.
        self.trouble = ""  # The last that a client has told of.

    def client_settings(self, **defaults: Any) -> dict[str, Any]:
        """A default's name has underscores for dots."""
        ours = {name.replace("_", "."): value for name, value in defaults.items()}
        return ours | self.settings | {"logger": _QUIET, "error_cb": self._note}

    def ensure(self, tries: int | None = None) -> int:
        """Make it if it is missing, waiting for the broker. Returns its number of partitions."""
        try:
            admin = AdminClient(self.client_settings())
        except KafkaException as error:
            raise ConfigError(f"{self.address}: {_words(error)}. Mend that option.") from None
        told = set()
        for attempt in itertools.count(1):
            try:
                if count := self._find_or_make(admin):
                    return count
            except KafkaException as error:
                admin.poll(0)
                text = f"{self.address}: {self.trouble or _words(error)}."
                if attempt == tries:
                    raise ConfigError(f"{text} Check the broker's address and login.") from None
                if (kind := re.sub(r"\d+", "", text)) not in told:
                    told.add(kind)
                    log.warning("%s Trying again until it works.", text)
            time.sleep(random.uniform(*_RETRY_SECONDS))
        raise AssertionError

    def _find_or_make(self, admin: AdminClient) -> int:
        # To ask for one topic by name may make it, with the broker's own number of partitions.
        cluster = admin.list_topics(timeout=_TIMEOUT_SECONDS)
        if found := cluster.topics.get(self.name):
            if "partitions" in self.options and len(found.partitions) not in (0, self._shape[0]):
                log.warning("%s has %d partitions already.", self.address, len(found.partitions))
            ours = TopicCollection([self.name])
            asked = admin.describe_topics(ours, request_timeout=REQUEST_SECONDS)
            self.identity = f"{cluster.cluster_id} {asked[self.name].result().topic_id}"
            return len(found.partitions)
        partitions, replicas = self._shape
        if "replicas" not in self.options:
            replicas = min(replicas, len(cluster.brokers))
        wanted = NewTopic(self.name, partitions, replicas, config=TOPIC_SETTINGS)
        try:
            admin.create_topics([wanted], request_timeout=REQUEST_SECONDS)[self.name].result()
        except KafkaException as error:
            code = error.args[0].code()
            if code > 0 and code != KafkaError.TOPIC_ALREADY_EXISTS:  # The broker has said no.
                raise ConfigError(
                    f"Can't make {self.address}: {_words(error)}. "
                    "Make it yourself, or let this user do so."
                ) from None
        else:
            log.info("Made %s, with partitions=%d", self.address, partitions)
        return 0

    def _access(self) -> dict[str, Any]:
        address, options = self.address, self.options
        host = f"[{address.host}]" if ":" in address.host else address.host
        access = {"bootstrap.servers": f"{host}:{address.port or 9092}"}
        if not (secure := address.scheme == "kafkas") and (given := options.keys() & _FILES):
            raise ConfigError(f"{address} has a {min(given)}. Start it with kafkas://.")
        for ours in options.keys() & _FILES:
            access[_FILES[ours]] = str(logins.credential(options[ours]))
        password = logins.password_of(address)
        if bool(address.username) != (password is not None):
            raise ConfigError(f"{address} needs both a user and a password, or neither. Give both.")
        if address.username and password is not None:
            access |= {"sasl.username": address.username, "sasl.password": password}
            if "sasl.mechanism" not in options:
                access["sasl.mechanisms"] = "PLAIN"
        transport = "ssl" if secure else "plaintext"
        protocol = f"sasl_{transport}" if address.username else transport
        return access | {"security.protocol": protocol}

    def _count(self, name: str, default: int) -> int:
        text = self.options.get(name, str(default))
        if not (text.isdecimal() and len(text) < 6 and int(text)):
            raise ConfigError(f"{self.address} has {name}={text}. Give 1 to 99999.")
        return int(text)

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            text = re.sub(r" \(after \d+ms.*|^\S+/(bootstrap|-?\d+): ", "", error.str())
            self.trouble = text.rstrip(".")


def _words(error: KafkaException) -> str:
    return str(error.args[0].str()).rstrip(".")
