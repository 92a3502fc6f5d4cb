# The targets are the --monitor ports. The alerts and the dashboard tell clusters apart by the label `cluster`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: drover-server
    static_configs:
      - targets: [one.example.com:7410, two.example.com:7410, three.example.com:7410]
        labels: {cluster: main}
  - job_name: drover-agent
    static_configs:
      - targets: [shelf1.example.com:7411, shelf2.example.com:7411]
        labels: {cluster: main}
