# For `promtool test rules`. The healthy node shows that no alert fires without its cause.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'up{job="iwf", instance="ill"}', values: 0x60}
      - {series: 'up{job="iwf", instance="well"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="iwf", instance="ill"}', values: 1x30 2x30}
      - {series: 'process_start_time_seconds{job="iwf", instance="well"}', values: 1x60}
      - {series: 'iwf_ready{instance="ill"}', values: 0x60}
      - {series: 'iwf_ready{instance="well"}', values: 1x50 0x10}
      - {series: 'iwf_rec_failures_total{instance="ill"}', values: 0x50 1x10}
      - {series: 'iwf_rec_failures_total{instance="well"}', values: 3x60}
      - {series: 'iwf_recs_unheard{instance="ill"}', values: 0x60}
      - {series: 'iwf_rec_faults_total{instance="ill"}', values: 0x50 1x10}
      - {series: 'iwf_recs_unheard{instance="well"}', values: 0x60}
      - {series: 'iwf_rec_faults_total{instance="well"}', values: 2x60}
      - {series: 'iwf_recs_unlinked{instance="ill"}', values: 1x60}
      - {series: 'iwf_recs_unlinked{instance="well"}', values: 0x59 1}
      - {series: 'iwf_call_setup_seconds_count{instance="ill", emlpp="0"}', values: 0x50 2x10}
      - {series: 'iwf_call_setup_seconds_bucket{instance="ill", emlpp="0", le="0.25"}', values: 0x50 1x10}
      - {series: 'iwf_call_setup_seconds_count{instance="well", emlpp="0"}', values: 0x50 2x10}
      - {series: 'iwf_call_setup_seconds_bucket{instance="well", emlpp="0", le="0.25"}', values: 0x50 2x10}
      - {series: 'iwf_peer_up{instance="ill", role="mgcf", peer="a"}', values: 0x60}
      - {series: 'iwf_peer_up{instance="half", role="mgcf", peer="a"}', values: 0x60}
      - {series: 'iwf_peer_up{instance="half", role="mgcf", peer="b"}', values: NaN NaN 1x58}
      - {series: 'iwf_media_workers{instance="ill"}', values: 0x60}
      - {series: 'iwf_media_workers{instance="well"}', values: 2x60}
      - {series: 'iwf_alarm{instance="ill", alarm="store"}', values: 1x60}
      - {series: 'iwf_alarm{instance="well", alarm="store"}', values: 0x60}
      - {series: 'iwf_calls_total{instance="ill", outcome="failed"}', values: 0+1x60}
      - {series: 'iwf_calls_total{instance="ill", outcome="completed"}', values: 0+10x60}
      - {series: 'iwf_calls_total{instance="well", outcome="failed"}', values: 0+1x60}
      - {series: 'iwf_calls_total{instance="well", outcome="completed"}', values: 0+100x60}
      - {series: 'iwf_loop_lag_seconds_bucket{instance="ill", le="0.05"}', values: 0+90x60}
      - {series: 'iwf_loop_lag_seconds_bucket{instance="ill", le="0.1"}', values: 0+100x60}
      - {series: 'iwf_loop_lag_seconds_bucket{instance="ill", le="+Inf"}', values: 0+100x60}
      - {series: 'iwf_loop_lag_seconds_bucket{instance="well", le="0.05"}', values: 0+100x60}
      - {series: 'iwf_loop_lag_seconds_bucket{instance="well", le="+Inf"}', values: 0+100x60}
      - {series: 'iwf_requests_shed_total{instance="ill", emlpp="4"}', values: 0+1x60}
      - {series: 'iwf_requests_shed_total{instance="well", emlpp="4"}', values: 9x60}
      - {series: 'iwf_calls_active{instance="ill", kind="private"}', values: 80x60}
      - {series: 'iwf_calls_active{instance="ill", kind="group"}', values: 1x60}
      - {series: 'iwf_calls_limit{instance="ill"}', values: 100x60}
      - {series: 'iwf_calls_active{instance="well", kind="private"}', values: 80x60}
      - {series: 'iwf_calls_limit{instance="well"}', values: 100x60}
      - {series: 'iwf_rtp_packets_total{instance="ill", fate="lost"}', values: 0+3x60}
      - {series: 'iwf_rtp_packets_total{instance="ill", fate="received"}', values: 0+100x60}
      - {series: 'iwf_rtp_packets_total{instance="well", fate="lost"}', values: 0+1x60}
      - {series: 'iwf_rtp_packets_total{instance="well", fate="received"}', values: 0+100x60}
      - {series: 'iwf_media_worker_restarts_total{instance="ill"}', values: 0x50 1x10}
      - {series: 'iwf_media_worker_restarts_total{instance="well"}', values: 1x60}
      - {series: 'iwf_records_lost_total{instance="ill"}', values: 0x50 1x10}
      - {series: 'iwf_records_lost_total{instance="well"}', values: 0x60}
      - {series: 'iwf_certificates_expiring{instance="ill"}', values: 1x60}
      - {series: 'iwf_certificates_expiring{instance="well"}', values: 0x60}
      - {series: 'iwf_admin_refusals_total{instance="ill", status="401"}', values: 0+3x60}
      - {series: 'iwf_admin_refusals_total{instance="well", status="401"}', values: 0+1x60}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{instance="ill"}', value: 20}
          - {labels: '{instance="half"}', value: 1}
