apiVersion: 1
providers:
  - name: vswatch
    folder: vswatch
    type: file
    options:
      path: /etc/grafana/dashboards
