# The record of the instruction that the device holds, and of what it has done about it. It is one JSON object, so that
# a power cut cannot pair one instruction with the progress of another.
#
#   instruction   as the server signed it, less the URLs, which may differ in every answer
#   answeredIn    the boot of the last answer
#   revertedIn    the boot in which a revert was staged, unless a later boot has had an answer
#   taken         the steps begun since the last answer, each with the boot in which it was staged in full
#   account       the id, subject and error of the account that is owed
#   clock         at "uptime" in "boot", the silence had lasted "seconds", of which "counted" count towards a step
#
# The newest record is in RUN_DIR. STATE_DIR has a copy, which is written only when it must be, to spare the flash.
# The copy that an answer leaves has no clock. So an agent that has lost RUN_DIR counts too little, and never too much.

# shellcheck disable=SC2016 # The variables are jq's.
RECORD_DEFINITIONS='
  def elapsed:
    if .clock.boot == $boot then [$now - .clock.uptime, 0] | max
    elif .answeredIn == $boot then 0
    else $now end;
  def first_try: if .clock.boot == $boot then .clock.firstTry else null end;
  def times_taken($index): [.taken[]? | select(.step == $index)] | length;
  def wait_for($index):
    reduce range(times_taken($index)) as $_ (.instruction.steps[$index]; .afterSeconds *= (.backoff // 1)) | .afterSeconds;
  def is_under_way($index): .taken[-1] | .step == $index and (.armedIn // $boot) == $boot;'

has_record() {
  [ "$(record_file)" != /dev/null ]
}

record_file() (
  for file in "$RUN_DIR/record.$(boot_id)" "$STATE_DIR/failsafe"; do
    if [ -s "$file" ]; then
      echo "$file"
      return
    fi
  done
  echo /dev/null
)

# record FILTER JQ_OPTION...: prints what the filter makes of the record. A damaged record counts as none.
record() (
  filter=$1
  shift
  jq -cnr --rawfile text "$(record_file)" --arg boot "$(boot_id)" --argjson now "$(uptime_seconds)" "$@" \
    "$RECORD_DEFINITIONS"'([$text | fromjson? | objects][0] // {}) | '"$filter"
)

# note_record FILE: makes it the record, for this boot only.
note_record() {
  mv -f "$1" "$RUN_DIR/record.$(boot_id)"
}

# store_record FILE: makes it the record, durably. The one in RUN_DIR goes first, or a kill could leave it to hide a
# newer one.
store_record() {
  rm -f "$RUN_DIR"/record.*
  keep "$STATE_DIR/failsafe" <"$1"
}

# change_record FILTER JQ_OPTION...: durably.
change_record() {
  record "$@" >"$TMP/record" && store_record "$TMP/record"
}

drop_record() {
  has_record || return 0
  rm -f "$RUN_DIR"/record.* "$STATE_DIR/failsafe" && sync
}
