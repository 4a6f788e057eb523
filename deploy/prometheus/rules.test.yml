# promtool test rules rules.test.yml
rule_files: [rules.yml]

tests:
  - name: a healthy daemon, with a short restart and some unreadable messages
    interval: 1m
    input_series:
      - {series: 'up{job="streamkf"}', values: 1+0x10 0 1+0x10}
      - {series: 'streamkf_source_up{source="a"}', values: 1+0x10 0 0 1+0x10}
      - {series: 'streamkf_sink_up{sink="b"}', values: 1+0x10 0 0 1+0x10}
      - {series: streamkf_state_ok, values: 1+0x20}
      - {series: 'streamkf_rejected_total{reason="unreadable"}', values: 0+5x20}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: each fault
    interval: 1m
    input_series:
      - {series: 'up{job="streamkf", instance="pi"}', values: 0+0x20}
      - {series: 'streamkf_source_up{source="a"}', values: 0+0x20}
      - {series: 'streamkf_sink_up{sink="b"}', values: 0+0x20}
      - {series: streamkf_state_ok, values: 0+0x20}
      - {series: 'streamkf_rejected_total{reason="mailbox_full"}', values: _x5 7+0x20 9+0x5}
    alert_rule_test:
      - alertname: StreamkfDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamkf, instance: pi}
            exp_annotations: {summary: "streamkf on pi does not answer, so no sensor is watched."}
      - alertname: StreamkfSourceDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, source: a}
            exp_annotations: {summary: "a is out of reach. The log says why."}
      - alertname: StreamkfSinkDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, sink: b}
            exp_annotations: {summary: "Records can't be sent to b. The log says why."}
      - alertname: StreamkfStateNotKept
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The state folder is full, unwritable or damaged. /healthz says which."
      - alertname: StreamkfOverloaded
        eval_time: 6m
        exp_alerts: &overloaded
          - exp_labels: {severity: warning, reason: mailbox_full}
            exp_annotations: {summary: "Readings are being lost to a limit: mailbox_full."}
      - {alertname: StreamkfOverloaded, eval_time: 20m, exp_alerts: []}
      - {alertname: StreamkfOverloaded, eval_time: 28m, exp_alerts: *overloaded}
