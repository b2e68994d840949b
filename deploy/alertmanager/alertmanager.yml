# Every address here is an example: put your own in. Check the result with
#   amtool check-config alertmanager.yml
global:
  smtp_smarthost: smtp.example.org:587
  smtp_from: vswatch@example.org
  # smtp_auth_username: vswatch
  # smtp_auth_password_file: /run/secrets/smtp_password

route:
  receiver: technicians
  group_by: [alertname, site]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    # A local change may need a crew: it goes to the on-call system at once, and on to the next route too.
    - matchers: [subject = ground, severity = critical]
      receiver: on-call
      group_wait: 0s
      repeat_interval: 4h
      continue: true
    - matchers: [subject = ground]
      receiver: engineers
    - matchers: [severity = info]
      group_wait: 10m
      group_interval: 6h
      # Alertmanager forgets what it has sent after --data.retention, which is five days.
      repeat_interval: 4d

receivers:
  - name: on-call
    webhook_configs:
      - url: https://on-call.example.org/vswatch
        send_resolved: true
  - name: engineers
    email_configs:
      - to: road-engineers@example.org
        send_resolved: true
  - name: technicians
    email_configs:
      - to: station-technicians@example.org
        send_resolved: true

# One fault, one message. Nothing inhibits a ground alert.
inhibit_rules:
  - source_matchers: [alertname = VswatchDiskFull]
    target_matchers: ['alertname =~ "VswatchDiskFillingUp|VswatchNoData|VswatchProcessingFailing"']
    equal: [instance]
  - source_matchers: [alertname = VswatchSourceDown]
    target_matchers: [alertname = VswatchNoData]
    equal: [site]
  - source_matchers: [alertname = VswatchGeophonesFailing]
    target_matchers: [alertname = VswatchGeophoneFaulty]
    equal: [site]
