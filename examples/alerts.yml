# Prometheus alert rules for the output of "llr metrics".  docs/runbook.md has a row for each.
groups:
  - name: llr
    rules:
      - alert: LlrBranchBlocksBackends
        expr: llr_blocked_backends > 0 and llr_oldest_branch_age_seconds > 10
        for: 1m
        labels: {severity: page}
        annotations:
          summary: 'A branch in doubt blocks backends on {{ $labels.node }}. Run "llr status".'

      - alert: LlrBranchInDoubt
        expr: llr_oldest_branch_age_seconds > 120
        labels: {severity: ticket}
        annotations:
          summary: 'Recovery has not ended a branch on {{ $labels.node }}. Run "llr status".'

      - alert: LlrBranchAbandoned
        expr: llr_branches_abandoned > 0
        labels: {severity: page}
        annotations:
          summary: 'A branch on {{ $labels.node }} needs a person. Run "llr status".'

      - alert: LlrVacuumHeldBack
        expr: llr_oldest_branch_xid_age > 50e6
        labels: {severity: page}
        annotations:
          summary: 'A branch in doubt holds vacuum back on {{ $labels.node }}. Run "llr status".'

      - alert: LlrMixedOutcome
        expr: llr_mixed_outcomes > 0
        labels: {severity: page}
        annotations:
          summary: 'A transaction of {{ $labels.node }} has broken apart. Run "llr status".'

      - alert: LlrNodeDown
        expr: llr_node_up == 0 or llr_log_up == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: 'llr cannot use {{ $labels.node }}. Run "llr check".'

      - alert: LlrResolverStopped
        expr: llr_resolver_running == 0 or llr_last_sweep_age_seconds > 120
        for: 2m
        labels: {severity: page}
        annotations:
          summary: 'No resolver is at work on {{ $labels.node }}. Run "llr check".'

      - alert: LlrStillDrained
        expr: llr_drained == 1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: '{{ $labels.node }} refuses distributed commits. Run "llr resume".'

      - alert: LlrMetricsMissing
        expr: absent(llr_node_up)
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: 'Nothing is collecting "llr metrics".'
