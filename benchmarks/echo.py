"""A bare aiomqtt echo: it takes each message as aiomqtt's manual shows, and sends a constant."""

import sys

import aiomqtt
import uvloop

RECORD = b'{"mean":0}'.ljust(240)  # About as long as an estimate.


async def main(port: int) -> None:
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("sensors/#")
        print("Subscribed", file=sys.stderr, flush=True)
        async for message in client.messages:
            await client.publish(f"streamkf/estimate/{message.topic.value}", RECORD)


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1])))
