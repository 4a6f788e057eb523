apiVersion: 1
providers:
  - {name: streamkf, type: file, options: {path: /etc/streamkf}}
