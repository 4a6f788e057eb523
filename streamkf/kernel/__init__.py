"""The compiled square-root steps. spec.hpp describes what they take and give."""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)  # See streamkf/__init__.py.
