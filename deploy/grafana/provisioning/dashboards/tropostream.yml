apiVersion: 1
providers:
  - name: tropostream
    type: file
    folder: Tropostream
    options:
      path: /etc/grafana/dashboards
