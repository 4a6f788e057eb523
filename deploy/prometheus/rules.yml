# These watch the daemon. It sends its streams' alerts to Alertmanager by itself.
groups:
  - name: streamkf
    rules:
      - alert: StreamkfDown
        expr: up{job="streamkf"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "streamkf on {{ $labels.instance }} does not answer, so no sensor is watched."

      - alert: StreamkfSourceDown
        expr: streamkf_source_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.source }} is out of reach. The log says why."

      - alert: StreamkfSinkDown
        expr: streamkf_sink_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Records can't be sent to {{ $labels.sink }}. The log says why."

      - alert: StreamkfStateNotKept
        expr: streamkf_state_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The state folder is full, unwritable or damaged. /healthz says which."

      - alert: StreamkfOverloaded
        # A reason has no series until it first happens, and then increase() would miss that.
        expr: |
          streamkf_rejected_total{reason=~"mailbox_full|socket_full|too_many_(streams|connections)"}
            > streamkf_rejected_total offset 10m
          or streamkf_rejected_total{reason=~"mailbox_full|socket_full|too_many_(streams|connections)"}
            unless streamkf_rejected_total offset 10m
        labels: {severity: warning}
        annotations:
          summary: "Readings are being lost to a limit: {{ $labels.reason }}."
