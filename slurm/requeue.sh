# run_and_requeue CAP COMMAND...
# Runs COMMAND and passes SLURM's warning signal on to it. If it stops with a checkpoint (status
# 75), the job goes back into the queue, at most CAP times. It needs these of the job:
#   --signal=B:USR1@SECONDS --requeue --open-mode=append
# shellcheck shell=bash
run_and_requeue() {
    local cap=$1 count=${SLURM_RESTART_COUNT:-0} child='' status interrupted warned='' cancelled=''
    shift
    # The warning reaches this shell alone, and traps run only while it is in `wait`.
    trap 'echo "job: time limit near"; interrupted=1 warned=1; kill -USR1 "$child" 2>/dev/null' USR1
    trap 'interrupted=1 cancelled=1' TERM
    "$@" &
    child=$!
    while :; do
        interrupted=''
        wait "$child"
        status=$?
        [ -n "$interrupted" ] || break
    done

    # A warning during start-up kills the launcher before pch can answer it with 75.
    if [ -n "$warned" ] && [ "$status" -gt 2 ]; then status=75; fi
    if [ "$status" != 75 ] || [ -n "$cancelled" ]; then return "$status"; fi
    if [ "$count" -ge "$cap" ]; then
        echo "job: requeued $count times, which is the cap. Submit it again to go on."
        return 75
    fi
    echo "job: requeueing ($((count + 1)) of at most $cap)"
    # The last task of an array has the whole array's job number, so name the task.
    local job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    scontrol requeue "${job:-$SLURM_JOB_ID}" || echo "job: SLURM refuses. Submit it again to go on."
    return 75
}
