# run_and_requeue CAP COMMAND...
# Runs COMMAND and passes SLURM's warning signal on to it. If it stops with a checkpoint (status
# 75), or loses a rank, a node or the file system, the job goes back into the queue, at most CAP
# times. It needs these of the job:
#   --signal=B:USR1@SECONDS --requeue --open-mode=append
# shellcheck shell=bash
run_and_requeue() {
    local cap=$1 count=${SLURM_RESTART_COUNT:-0} status warned='' cancelled='' again=''
    shift
    # pch removes .failures whenever it saves something new, and .unexplained if it says why it fails.
    local -x PCH_JOB_NOTES=$PWD/.pch-job-${SLURM_JOB_ID:-$$}
    if [ "$count" = 0 ]; then rm -f "$PCH_JOB_NOTES.failures"; fi
    if [ "${SLURM_JOB_NUM_NODES:-1}" -gt 1 ]; then touch "$PCH_JOB_NOTES.unexplained"; fi 2>/dev/null
    pch_run "$@"
    status=$?
    if pch_may_go_on "$status"; then
        if [ "$count" -ge "$cap" ]; then
            echo "job: requeued $count times, which is the cap. Submit it again to go on."
        else
            again=1
        fi
    fi
    rm -f "$PCH_JOB_NOTES.unexplained" 2>/dev/null
    if [ -n "$again" ]; then
        echo "job: requeueing ($((count + 1)) of at most $cap)"
        scontrol requeue "$(pch_job)" && return "$status"
        echo "job: SLURM refuses. Submit it again to go on."
    fi
    rm -f "$PCH_JOB_NOTES.failures" 2>/dev/null
    return "$status"
}

# Runs the command to its end, and sets `warned` and `cancelled` if SLURM sends those signals.
pch_run() {
    local child='' status interrupted lookout name lease=${PCH_LEASE_SECONDS:-120}
    # The warning reaches this shell alone, and traps run only while it is in `wait`.
    trap 'echo "job: time limit near, or preempted"; interrupted=1 warned=1; pch_warn "$child" &' USR1
    trap 'interrupted=1 cancelled=1' TERM
    # MPICH's mpiexec would start a step even on one node, and preemption's TERM would kill it.
    if [ "${SLURM_JOB_NUM_NODES:-}" = 1 ]; then local -x HYDRA_BOOTSTRAP=fork; fi
    # Once one task has ended, srun kills the rest after so many seconds. With --kill-on-bad-exit it
    # would do so at once, and their status would then hide the one with which all were ending.
    if [ "${1##*/}" = srun ]; then local -x SLURM_WAIT=${SLURM_WAIT:-15}; fi
    # Open MPI's mpiexec would wait a quarter of an hour for a node that is cut off. With these it
    # gives up after ten probes, in half of pch's lease.
    lease=$((10#0${lease%%[!0-9]*}))
    for name in {OMPI,PRTE}_MCA_oob_tcp_keepalive_{time,intvl}; do
        local -x "$name=${!name:-$((lease < 20 ? 1 : lease / 20))}"
    done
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
    return "$status"
}

# The last task of an array has the whole array's job number, so this names the task.
pch_job() {
    local task=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    echo "${task:-${SLURM_JOB_ID:-}}"
}

# Decides whether another start can help after the exit status $1, and says why.
pch_may_go_on() {
    local state failures
    case $1 in
    0 | 2 | 126 | 127) return 1 ;;
    1) [ -e "$PCH_JOB_NOTES.unexplained" ] || return 1 ;;   # else it is the launcher's status
    esac
    # The ranks may die of scancel before its TERM has reached this shell.
    state=$([ -z "${SLURM_JOB_ID:-}" ] || squeue -h -j "$(pch_job)" -o %T 2>/dev/null)
    if [ -n "$cancelled" ] || [ "${state:-RUNNING}" != RUNNING ]; then return 1; fi
    if [ -n "$warned" ]; then
        # A launcher passes the warning on even to ranks that are too young to survive it.
        [ "$1" = 75 ] || echo "job: ended with status $1 and no new checkpoint. The last one still holds."
        return 0
    fi
    if [ "$1" != 75 ]; then
        echo "job: ended with status $1. A rank or a node was lost. The lines above may say which, and why."
    fi
    failures=$({ echo "$1" >>"$PCH_JOB_NOTES.failures" && wc -l <"$PCH_JOB_NOTES.failures"; } 2>/dev/null)
    [ "${failures:-0}" -ge 3 ] || return 0
    echo "job: it has failed 3 times in a row and saved nothing new in between, so it is not requeued." \
        "If it ran out of memory, ask for more with sbatch's --mem. Then submit it again."
    return 1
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
                return 0   # under a trap, a bare return would give the status from before the trap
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
