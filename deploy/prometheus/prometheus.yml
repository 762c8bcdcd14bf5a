# A Prometheus on the IWF's own host. The alert rules and the dashboard expect the job name "iwf".
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: iwf
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # With a token from: iwf accounts add prometheus --role metrics
    # authorization:
    #   credentials_file: /etc/prometheus/iwf.token
    # With [admin.tls]:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/iwf-ca.crt}
