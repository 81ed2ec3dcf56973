# Example Prometheus alert rules. Scrape /metrics on every process, with a viewer token of the default tenant.
groups:
  - name: twinbank
    rules:
      - alert: FleetIsReverting
        expr: max(twinbank_rollouts{state="reverting"}) > 0
        labels: { severity: page }
        annotations: { summary: A release is being taken back. }
      - alert: RolloutNeedsAPerson
        expr: max(twinbank_rollouts{state=~"paused|awaiting-approval"}) > 0
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: A rollout has waited for an hour. }
      - alert: DevicesNeedAPerson
        expr: max by (attention) (twinbank_devices{attention=~"stuck|stranded|damaged"}) > 0
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: 'Devices are {{ $labels.attention }}.' }
      - alert: NoWorkerIsJudging
        expr: max(twinbank_rollout_lag_seconds) > 60
        for: 2m
        labels: { severity: page }
        annotations: { summary: A bad release would not be caught now. }
      - alert: DependencyIsAway
        expr: min by (dependency) (twinbank_dependency_up) == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: 'A process cannot reach its {{ $labels.dependency }}.' }
      - alert: CheckInsAreShed
        expr: sum(rate(twinbank_check_ins_total{result="shed"}[5m])) > 0
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: Add an API process or lengthen the poll. }
      - alert: ServerErrors
        expr: sum(increase(twinbank_problems_total{status="500"}[10m])) + sum(increase(twinbank_job_failures_total[10m])) > 5
        labels: { severity: ticket }
        annotations: { summary: Requests or jobs are failing. See the log. }
      - alert: WebhooksAreBehind
        expr: max(twinbank_webhook_backlog) > 1000
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: A receiver is slow or away. }
      - alert: CertificateExpires
        expr: min(twinbank_certificate_expiry_timestamp_seconds) - time() < 30 * 86400
        labels: { severity: ticket }
        annotations: { summary: A trusted certificate expires within 30 days. }
