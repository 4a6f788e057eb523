"""From a filter's forecast errors to alerts. The monitors themselves are C++, under native/."""
