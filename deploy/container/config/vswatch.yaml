# The configuration of the Compose stack. Put the station table beside it, as stations.csv.
data_dir: /var/lib/vswatch
# Every interface of the container; compose.yaml publishes the port on the host's loopback only.
listen: 0.0.0.0:9464
# Where the links in notices lead. Without it they would name the container.
public_url: http://127.0.0.1:9464/
sites:
  - name: main-street
    stations: stations.csv
    sources:
      - type: mqtt
        host: mosquitto
        topic: "geophones/#"
        username: vswatch
        password: {env: VSWATCH_MQTT_PASSWORD}
