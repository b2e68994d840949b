# yaml-language-server: $schema=vswatch.schema.json
# The least that a station needs. To try it, stream a simulated road to it:
#   vswatch simulate trial
#   vswatch serve trial/records --speed 60
#   vswatch run config/minimal.yaml
sites:
  - name: main-street
    stations: stations.csv
    sources:
      - {type: seedlink, host: 127.0.0.1, port: 18000}
