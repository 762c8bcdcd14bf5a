groups:
  - name: iwf-emergency
    rules:
      - alert: IwfDown
        expr: up{job="iwf"} == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; no REC may be crossing there."

      - alert: IwfRecFailed
        expr: increase(iwf_rec_failures_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A REC was refused, failed, was lost or was not heard on {{ $labels.instance }}. See: iwf records --rec"

      - alert: IwfRecNotHeard
        expr: iwf_recs_unheard > 0 or increase(iwf_rec_faults_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Speech could not cross in a REC on {{ $labels.instance }}. See: iwf status, iwf records --rec"

      - alert: IwfRecNotLinked
        expr: iwf_recs_unlinked > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "A REC in progress on {{ $labels.instance }} is not heard in both networks."

      - alert: IwfRecSetupSlow
        expr: >
          increase(iwf_call_setup_seconds_count{emlpp="0"}[5m])
          > ignoring (le) increase(iwf_call_setup_seconds_bucket{emlpp="0", le="0.25"}[5m])
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} took more than 250 ms to pass on a call of priority 0."

      - alert: IwfAllPeersDown
        expr: >
          count by (job, instance, side, role) (iwf_peer_up == 0)
          == count by (job, instance, side, role) (iwf_peer_up)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no {{ $labels.role }}."

      - alert: IwfNoMediaWorker
        expr: iwf_media_workers == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no media worker, so no speech passes."

  - name: iwf-service
    rules:
      - alert: IwfPeerDown
        expr: iwf_peer_up == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.role }} {{ $labels.peer }} does not answer {{ $labels.instance }}."

      - alert: IwfAlarm
        expr: iwf_alarm == 1
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.alarm }} alarm stands on {{ $labels.instance }}. See: iwf status"

      - alert: IwfNotReady
        expr: iwf_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused new calls for ten minutes; is it still drained?"

      - alert: IwfRestarted
        expr: changes(process_start_time_seconds{job="iwf"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted."

      - alert: IwfCallsFailing
        expr: >
          sum by (job, instance) (increase(iwf_calls_total{outcome=~"failed|dropped|unheard"}[10m])) >= 3
          and
          sum by (job, instance) (increase(iwf_calls_total{outcome=~"failed|dropped|unheard"}[10m]))
          > 0.05 * sum by (job, instance) (increase(iwf_calls_total[10m]))
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of the calls on {{ $labels.instance }} fail, are dropped or are not heard."

      - alert: IwfSignallingLate
        expr: histogram_quantile(0.99, rate(iwf_loop_lag_seconds_bucket[2m])) > 0.05
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Signalling on {{ $labels.instance }} runs more than 50 ms late; it lacks CPU."

      - alert: IwfOverloaded
        expr: sum by (job, instance) (increase(iwf_requests_shed_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and refuses calls of low priority."

      - alert: IwfNearCapacity
        expr: >
          sum without (kind) (iwf_calls_active) > 0.8 * iwf_calls_limit
          or iwf_media_ports_in_use > 0.8 * iwf_media_ports
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 80% of calls.limit or of media.ports."

      - alert: IwfMediaLoss
        expr: >
          rate(iwf_rtp_packets_total{fate="lost"}[5m])
          > ignoring (fate) 0.02 * rate(iwf_rtp_packets_total{fate="received"}[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than 2% of the RTP towards {{ $labels.instance }} is lost."

      - alert: IwfMediaWorkerRestarted
        expr: increase(iwf_media_worker_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A media worker of {{ $labels.instance }} was replaced."

      - alert: IwfCertificateExpiring
        expr: iwf_certificates_expiring > 0
        labels: {severity: warning}
        annotations:
          summary: "A certificate of {{ $labels.instance }} expires within 30 days, or has expired. See: iwf check"

      - alert: IwfAdminRefusals
        expr: sum by (job, instance) (increase(iwf_admin_refusals_total[10m])) > 100
        labels: {severity: warning}
        annotations:
          summary: "The admin API of {{ $labels.instance }} refuses many requests. See: iwf audit show"

      - alert: IwfRecordsLost
        expr: increase(iwf_records_lost_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing call records."
