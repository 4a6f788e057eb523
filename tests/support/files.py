"""A way to read some bytes as a file."""

from streamkf.cli.files.reading import file_context, read_file
from streamkf.settings.loading import load_settings


class FileReader:
    """A reader that gives each reading that has a value, and the words of each refusal."""

    def __init__(self, folder):
        self.path = folder / "file"
        self.units = {}

    def __call__(self, data=None, **flags):
        """With no `data`, it reads what has been saved at its `path`."""
        if data is not None:
            self.path.write_bytes(data if isinstance(data, bytes) else data.encode())
        refused = []
        context = file_context(load_settings(reading=flags), refused.append)
        readings = [r for batch in read_file(str(self.path), context) for r in batch.as_objects()]
        self.units = {r.stream: r.unit for r in readings}
        found = [(r.stream, r.value, r.time) for r in readings if r.value == r.value]
        return found, [f"{error.reason} {error}" for error in refused]

    def streams(self, data=None, **flags):
        """Each stream's times and values, from a file in which nothing is refused."""
        readings, refused = self(data, **flags)
        assert refused == []
        streams = {}
        for name, value, time in readings:
            streams.setdefault(name, []).append((time, value))
        return streams
