# yaml-language-server: $schema=../vswatch.schema.json
# The README's trial: a simulated recording through a broker on this machine.
data_dir: ../../trial/live
sites:
  - name: trial
    stations: ../../trial/stations.csv
    baseline: 2h
    sources:
      - {type: mqtt, host: 127.0.0.1, port: 18830, topic: "geophones/#"}
