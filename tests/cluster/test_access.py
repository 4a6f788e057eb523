"""TLS and logins. A proxy in front of the broker ends the TLS, and asks for a certificate."""

import asyncio
import signal
import ssl
from subprocess import PIPE

from support.kafka import Tansu
from support.processes import HOST, until
from support.proxy import Proxy


async def test_tls_with_a_client_certificate_and_a_broker_that_is_not_trusted(keys, daemon):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=keys / "ca.pem")
    tls.load_cert_chain(keys / "broker.pem", keys / "broker.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    async with Proxy((kafka := Tansu()).port, tls) as proxy:
        await kafka.run(advertised_port=proxy.port)
        try:
            url = f"kafkas://{HOST}:{proxy.port}/readings?partitions=1"
            url += f"&certfile={keys}/client.pem&keyfile={keys}/client.key"
            trusting = f"{url}&cafile={keys}/ca.pem"
            worker, forwarder, wary = await asyncio.gather(
                daemon(trusting, command="worker"),
                daemon("-", "--to", trusting, command="forward", stdin=PIPE),
                daemon(url, command="worker", ready=False),
            )
            await forwarder.send("1\n2\n")
            await worker.until_metric("readings_total", 2)
            await until(lambda: "certificate verify failed" in wary.log)
            assert await asyncio.gather(worker.stop(), wary.stop()) == [0, 0]
            await forwarder.stop(signal.SIGKILL)  # Or it would knock while the proxy closes.
        finally:
            await kafka.stop(signal.SIGKILL)


async def test_a_refused_login_is_said_and_its_password_is_not(daemon, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", "hunter2")
    kafka = await Tansu().run("--authentication")
    try:
        url = f"kafka://me@{HOST}:{kafka.port}/readings"
        url += "?password_env=KAFKA_PASSWORD&sasl.mechanism=SCRAM-SHA-512&ssl.key.password=hunter2"
        worker = await daemon(url, command="worker", ready=False)
        await until(lambda: "Trying again" in worker.log)
        assert "SASL" in worker.log
        assert "hunter2" not in worker.log + (await worker.get("/metrics"))[1]
    finally:
        await kafka.stop(signal.SIGKILL)
