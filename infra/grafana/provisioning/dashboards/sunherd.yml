apiVersion: 1
providers:
  - name: sunherd
    type: file
    options: {path: /etc/grafana/dashboards}
