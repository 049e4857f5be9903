apiVersion: 1
providers:
  - name: emsd
    folder: emsd
    type: file
    options:
      # `emsd install` keeps this folder up to date.
      path: /usr/local/share/emsd/grafana/dashboards
