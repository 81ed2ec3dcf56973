# The signed instruction for the case that the server is not heard again: taking it from an answer, and telling the
# server and the operator about it. parts/silence.sh follows it.
# shellcheck disable=SC2016 # The variables in single quotes are jq's.

HOLDING_NOTHING='{"holding":false}'

# Prints the report's "failsafe".
failsafe_report() {
  if ! has_record; then
    echo "$HOLDING_NOTHING"
    return
  fi
  record '{ holding: (.instruction != null) } + if .account == null then {} else {
    account: (.account + {
      actions: [.taken[].action],
      silentSeconds: (.clock.seconds + elapsed),
      silentAfterSeconds: ([$now - (first_try // $now), 0] | max)
    })
  } end'
}

# Ends the silence, unless the answer may be from someone else. It leaves the instruction's files in $TMP/wanted.
take_instruction() {
  : >"$TMP/wanted"
  if [ -z "$signed_failsafe" ]; then
    [ "$(recall "$TMP/failsafe-report")" = "$HOLDING_NOTHING" ] ||
      fail 'Cannot check in: the answer has no signed failsafe. Is a captive portal or a proxy in the way?'
    rm -f "$RUN_DIR/failsafe-error"
    return
  fi
  verify failsafe "$signed_failsafe"
  rm -f "$RUN_DIR/failsafe-error"
  claim '.instruction.steps[]?.files[] | [.sha256, .size, .name, .url] | @tsv' >"$TMP/wanted"
  for_failsafe replace_instruction || true
}

replace_instruction() {
  if [ "$(claim '.instruction == null')" = true ]; then
    drop_record || fail "Cannot remove the instruction from $STATE_DIR. Is it read-only?"
    return
  fi
  # The copy for STATE_DIR, and then the one for RUN_DIR.
  record '{
      instruction: ($claims[0].instruction | del(.steps[].files[].url)),
      answeredIn: $boot,
      revertedIn: (if .revertedIn == $boot then $boot else null end)
    } | ., .clock = { $boot, uptime: $now, seconds: 0, counted: 0 }' --slurpfile claims "$TMP/claims" >"$TMP/records" ||
    fail 'Refused the instruction: its steps cannot be read.'
  head -n 1 "$TMP/records" >"$TMP/durable-record"
  tail -n 1 "$TMP/records" >"$TMP/record"
  if [ "$(recall "$STATE_DIR/failsafe")" = "$(recall "$TMP/durable-record")" ] || store_record "$TMP/durable-record"; then
    note_record "$TMP/record"
    return
  fi
  # The server has withdrawn the instruction that is stored, so it must not come back after a reboot.
  rm -f "$STATE_DIR/failsafe"
  note_record "$TMP/record"
  fail "Cannot store the instruction in $STATE_DIR. Is it full, or read-only?"
}

# New firmware is tried only with the way back in place. Every other order leads to safety, and goes ahead.
require_instruction() {
  [ ! -s "$RUN_DIR/failsafe-error" ] || fail 'The update is held back until the board can come back without the server.'
}

# note_staged_order KIND: a revert leaves the metadata as a trial that has run out does, and only this tells them apart.
note_staged_order() (
  has_record || return 0
  record '(if $kind == "revert" then $boot else null end) as $in | select(.revertedIn != $in) | .revertedIn = $in' \
    --arg kind "$1" >"$TMP/record"
  [ -s "$TMP/record" ] || return 0
  jq -c 'del(.clock)' "$TMP/record" >"$TMP/durable-record" || return
  store_record "$TMP/durable-record" || log "Cannot note the order in $STATE_DIR/failsafe."
  note_record "$TMP/record"
)

failsafe_status() (
  record '.instruction.steps // [] | map(
      "\(.action) after \(.afterSeconds) s of silence, if "
      + if .versions then "the ESRT shows \([.versions[].version | tostring] | join(" "))"
        else "bank \(.bank) is \(if .state == "trial" then "on trial" else .state end)" end
      + if .startsBelow then " and has started fewer than \(.startsBelow) times" else "" end
      + if .times > 1 then ", up to \(.times) times" else "" end
      + if .backoff then ", each after \(.backoff) times as long" else "" end
    ) | if length > 0 then .[] else "none" end' | while read -r line; do
    show Instruction "$line"
  done
  silence=$(record 'select(.clock.firstTry) | .clock.seconds + elapsed')
  [ -z "$silence" ] || show Silence "$silence s"
  taken=$(record '[.taken[]?.action] | join(", ")')
  [ -z "$taken" ] || show 'Steps taken' "$taken"
  [ ! -s "$RUN_DIR/failsafe-error" ] || show Failsafe "$(recall "$RUN_DIR/failsafe-error")"
)
