# yaml-language-server: $schema=vswatch.schema.json
# Several sites in one daemon. docs/configuration.md explains every setting.
data_dir: data
listen: 127.0.0.1:9464
token: {env: VSWATCH_TOKEN}

sites:
  # "&usual" names this site's settings, so that the next one can start from them.
  - &usual
    name: main-street
    stations: stations.csv
    sources:
      - {type: seedlink, host: 127.0.0.1, port: 18000}
    road_m: [[0, -100], [0, 100]]
    retention: {raw: 7d, raw_size: 20GB, history: 10y}

  - <<: *usual
    name: harbour-road
    sources:
      - type: mqtt
        host: 127.0.0.1
        topic: "harbour/#"
        username: vswatch
        password: {env: VSWATCH_MQTT_PASSWORD}
        payload: json
        mapping: {channel: "XX.{node}..DPZ", samples: data, time: sent, time_marks: last, rate_hz: 250}
    # Few vehicles pass at night, so a stack needs longer to hold enough.
    stack: 30min
    rolling: 3h
    baseline: 3d
    ground:
      water_table_m: 2.5
      known_layers:
        - {top_m: 0, bottom_m: 0.15, vs_mps: 1100}
