# Following the instruction while the server is not heard: counting the silence, and taking the step that is due.
# See "Coming back without the server" in docs/protocol.md.
# shellcheck disable=SC2016 # The variables in single quotes are jq's.

# While a reboot is deferred, the agent paces itself as if the step were this far off.
DEFERRED_STEP_SECONDS=60

# Prints the index of the first step that applies, or "null". It fails if the board's state cannot be read.
# A step whose files are not kept is passed over, so that restarts can stand in for a revert capsule that has gone bad.
applying_step() (
  read -r banks images explained <<END
$(record 'select(.instruction) | "\(.instruction.banks) \(.instruction.images) \(.revertedIn != null or .answeredIn == $boot)"')
END
  if [ -z "$banks" ]; then
    echo null
    return
  fi
  states=$(board states "$banks" "$images" "$explained") || return
  record 'def holds: IN($states | split("\n")[]);
    def shows_versions: .versions // [] | length > 0 and all("version \(.imageType) \(.version)" | holds);
    . as $record | [
      .instruction.steps | to_entries[] | .key as $index | .value
      | select(("\(.state) \(.bank)" | holds) or (("\(.state) any" | holds) and shows_versions))
      | select(.startsBelow == null or ([$starts | tonumber?][0] // infinite) < .startsBelow)
      | select(all(.files[]; .sha256 | IN($kept | split("\n")[])))
      | select(.times > ($record | times_taken($index)) or ($record | is_under_way($index)))
      | $index
    ][0]' --arg states "$states" --arg starts "$(board starts)" --arg kept "$(kept_hashes)"
)

# Prints the seconds of silence that are left before a step, or nothing if none applies.
seconds_to_step() (
  has_record || return 0
  step=$(applying_step) || return 0
  [ "$step" != null ] || return 0
  record 'if is_under_way($step) then $deferred
    else [wait_for($step) - (.clock.counted // 0) - elapsed, 0] | max | ceil end' \
    --argjson step "$step" --argjson deferred $DEFERRED_STEP_SECONDS
)

# After a round that got no answer.
follow_instruction() {
  has_record || return 0
  ! is_foreign_state || return 0
  if ! step=$(applying_step); then
    count_silence null
    fail "Cannot follow the instruction: the state of the banks cannot be read. Run \"twinbank-agent doctor\"."
  fi
  count_silence "$step"
  if [ "$step" = null ]; then
    drop_void_instruction
  elif is_due "$step"; then
    take_step "$step"
  fi
}

# count_silence STEP: the count is stored at the first failure of a silence and of a boot, which lets a restarted agent
# work out the rest. After that it is stored only against a power cut: eight times in a wait, but between once a minute
# and once an hour.
count_silence() {
  record 'elapsed as $elapsed | first_try as $first
    | (if $step then .instruction.steps[$step] else {} end) as $applying
    | ($step != null and ($applying.action != "install" or (is_under_way($step) | not))) as $counts
    | ([60, (if $step then wait_for($step) else infinite end) / 8, 3600] | sort[1]) as $interval
    | ($first == null or $now - .clock.storedAt >= $interval) as $store
    | .clock = {
        $boot,
        uptime: $now,
        seconds: (.clock.seconds + $elapsed),
        counted: (.clock.counted + if $counts then $elapsed else 0 end),
        firstTry: ($first // $now),
        storedAt: (if $store then $now else .clock.storedAt end)
      }
    | $store, .' --argjson step "$1" >"$TMP/records" || fail "Cannot count the silence in $RUN_DIR. Is it full?"
  tail -n 1 "$TMP/records" >"$TMP/record"
  if [ "$(head -n 1 "$TMP/records")" = true ]; then
    store_record "$TMP/record" || log "Cannot store the count of the silence in $STATE_DIR."
  fi
  note_record "$TMP/record"
}

# The account outlasts the instruction.
drop_void_instruction() {
  [ "$(record '.answeredIn != $boot')" = true ] || return 0
  ! board has_staged || return 0
  drop_kept_files
  if [ "$(record '.account == null')" = true ]; then
    drop_record
  elif [ "$(record '.instruction != null')" = true ]; then
    change_record '.instruction = null'
  fi
}

# is_due STEP
is_due() {
  [ "$(record 'is_under_way($step) or .clock.counted >= wait_for($step)' --argjson step "$1")" = true ]
}

# take_step STEP: each part can be repeated, so a step that is cut short anywhere is carried on in the next round.
take_step() {
  kind=$(record '.instruction.steps[$step].action' --argjson step "$1")
  list_kept_files "$1"
  if [ "$(record 'is_under_way($step)' --argjson step "$1")" != true ]; then
    keep_current_log
    begin_step "$1" || fail "Cannot note the $kind in $STATE_DIR. Is it full, or read-only?"
  fi
  (board stage) || give_up_step
  if [ "$(record '.taken[-1].armedIn == $boot')" != true ]; then
    rm -f "$RUN_DIR/armed"
    (board arm) || give_up_step
    finish_step || fail "Cannot note the $kind in $STATE_DIR. Is it full, or read-only?"
    log "Staged $kind: the server has not been heard for $(record .clock.seconds) s."
  fi
  request_reboot 'The server cannot be reached.'
}

# Firmware that has lost the network may have lost the ESP or the variables too. A revert that cannot be staged counts
# as taken, so that the restarts which follow it still bring the board home. Any other step is tried again.
give_up_step() {
  [ "$kind" != revert ] || change_record '.taken[-1].armedIn = "never"'
  exit 1
}

# list_kept_files STEP: writes $TMP/files, as for an order.
list_kept_files() {
  record '.instruction.steps[$step].files[] | [.sha256, .size, .name, "kept"] | @tsv' --argjson step "$1" >"$TMP/files" ||
    fail "Cannot list the files of the $kind in $RUN_DIR. Is it full?"
  while read -r hash _ name _; do
    is_kept "$hash" || fail "The copy of $name in $STATE_DIR does not match its hash, so the $kind is left out."
  done <"$TMP/files"
}

# begin_step STEP: an install starts the count anew here, because a power cut may apply it before it is noted as staged.
begin_step() {
  change_record '.account //= { $id, subject: .instruction.subject, $error }
    | .taken += [{ $step, $action, armedIn: null }]
    | if $action == "install" then .clock.counted = 0 else . end' \
    --argjson step "$1" --arg action "$kind" --arg id "$(openssl rand -hex 16)" --arg error "$(earlier_failure)"
}

finish_step() {
  change_record '.taken[-1].armedIn = $boot
    | .taken[-1].action as $action
    | if $action == "revert" then .revertedIn = $boot else .revertedIn = null end'
}
