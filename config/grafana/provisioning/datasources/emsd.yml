# Leave this file out if Grafana already knows your Prometheus: the dashboards let you pick one.
apiVersion: 1
datasources:
  - name: emsd
    uid: emsd
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 15s
