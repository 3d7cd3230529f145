# run_and_requeue CAP COMMAND...
# Runs COMMAND and passes SLURM's warning signal on to it. If it stops with a checkpoint (status
# 75), the job goes back into the queue, at most CAP times. It needs these of the job:
#   --signal=B:USR1@SECONDS --requeue --open-mode=append
# shellcheck shell=bash
run_and_requeue() {
    local cap=$1 count=${SLURM_RESTART_COUNT:-0} child='' status interrupted warned='' cancelled=''
    local lookout
    shift
    # The warning reaches this shell alone, and traps run only while it is in `wait`.
    trap 'echo "job: time limit near, or preempted"; interrupted=1 warned=1; pch_warn "$child" &' USR1
    trap 'interrupted=1 cancelled=1' TERM
    # MPICH's mpiexec would start a step even on one node, and preemption's TERM would kill it.
    if [ "${SLURM_JOB_NUM_NODES:-}" = 1 ]; then local -x HYDRA_BOOTSTRAP=fork; fi
    "$@" &
    child=$!
    if [ -n "$warned" ]; then pch_warn "$child" & fi
    exec {lookout}> >(pch_look_out "$1")
    while :; do
        interrupted=''
        wait "$child"
        status=$?
        [ -n "$interrupted" ] || break
    done
    exec {lookout}>&-

    if [ -n "$cancelled" ]; then return "$status"; fi
    if [ -n "$warned" ] && [ "$status" -gt 2 ] && [ "$status" != 75 ]; then
        # A launcher passes the warning on even to ranks that are too young to survive it.
        echo "job: ended with status $status and no new checkpoint. The last one still holds."
    elif [ "$status" != 75 ]; then
        return "$status"
    fi
    if [ "$count" -ge "$cap" ]; then
        echo "job: requeued $count times, which is the cap. Submit it again to go on."
        return "$status"
    fi
    echo "job: requeueing ($((count + 1)) of at most $cap)"
    # The last task of an array has the whole array's job number, so name the task.
    local job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    scontrol requeue "${job:-$SLURM_JOB_ID}" || echo "job: SLURM refuses. Submit it again to go on."
    return "$status"
}

# Sends USR1 to process $1 if it can take it, and otherwise to those beneath it that can. A shell
# never can: Intel MPI's mpirun is one, and would die and leave its ranks unwarned.
pch_signal() {
    local name mask listing missed=1
    case $(readlink "/proc/$1/exe") in
    */sh | */bash | */dash | */ksh* | */zsh | */csh | */tcsh) ;;
    *)
        while read -r name mask; do   # srun blocks the signal, and waits for it in a thread
            if [[ $name =~ ^Sig(Cgt|Blk) ]] && ((16#${mask: -8} >> ($(kill -l USR1) - 1) & 1)); then
                kill -USR1 "$1"
                return
            fi
        done <"/proc/$1/status"
        ;;
    esac
    while IFS=/ read -r _ _ listing _; do
        if pch_signal "$listing"; then missed=0; fi
    done < <(grep -ls "^PPid:[[:space:]]*$1\$" /proc/[0-9]*/status)
    return "$missed"
}

pch_warn() {
    while kill -0 "$1" && ! pch_signal "$1"; do sleep 0.2; done 2>/dev/null
}

# Preemption announces its grace time with a TERM to the job's steps alone. Unless the launcher $1
# is srun, pch is in none. So an idle step takes the signal, for as long as its input stays open.
pch_look_out() {
    local status=0
    [ "${1##*/}" != srun ] && [ -n "${SLURM_JOB_ID:-}" ] || return 0
    scontrol show config 2>/dev/null | grep '^PreemptType.*/\(qos\|partition\)' >/dev/null || return 0
    srun --overlap --nodes=1 --ntasks=1 --mem=0 --gres=none --mpi=none --job-name=pch-lookout \
        /bin/cat >/dev/null 2>&1 || status=$?
    if [ "$status" = 143 ]; then kill -USR1 $$; fi
}
