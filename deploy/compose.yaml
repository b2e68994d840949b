# Before the first start:
# 1. Put the station table in container/config/stations.csv, and your addresses in alertmanager/alertmanager.yml.
# 2. Make mosquitto/passwords, as mosquitto/mosquitto.conf describes, and give it to the broker's user, 1883.
# 3. Set VSWATCH_MQTT_PASSWORD and GRAFANA_PASSWORD in a file .env beside this one.
# Then: docker compose up --detach --build
# Ports are published on the host's loopback only. For geophones elsewhere, widen the broker's.
# Links lead to those ports. Behind a proxy, change each --web.external-url, and public_url in vswatch.yaml.
name: vswatch

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  vswatch:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/container/Dockerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 1m
    depends_on: [mosquitto]
    environment:
      VSWATCH_MQTT_PASSWORD: ${VSWATCH_MQTT_PASSWORD:?set it to the password for the broker user vswatch}
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./container/config:/etc/vswatch:ro
      - vswatch-data:/var/lib/vswatch
      - vswatch-cache:/var/cache/vswatch

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    # It writes its queues to disk as it stops.
    stop_grace_period: 2m
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto-data:/mosquitto/data

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    cap_drop: [ALL]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
      - --storage.tsdb.retention.size=20GB
      - --web.external-url=http://127.0.0.1:9090/
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    cap_drop: [ALL]
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
      - --web.external-url=http://127.0.0.1:9093/
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager-data:/alertmanager

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it to the password for the Grafana user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-data:/var/lib/grafana

volumes:
  vswatch-data:
  vswatch-cache:
  mosquitto-data:
  prometheus-data:
  alertmanager-data:
  grafana-data:
