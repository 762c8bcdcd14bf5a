# The runner service: run-scenarios.sh [gsmr|frmcs [SCENARIO|CASES.toml|OPTION]...]
# The side is the one on which the scenarios begin. With none, it is each in turn.
set -u

run() {
    side=$1
    shift
    case $side in
        gsmr) address=$GSMR_ADDRESS ;;
        frmcs) address=$FRMCS_ADDRESS ;;
        *) echo "The first argument must be gsmr or frmcs, not $side" >&2; exit 2 ;;
    esac
    iwf lab run --side "$side" --listen "udp:$address:5060" "$@"
}

if [ $# -gt 0 ]; then
    run "$@"
else
    run gsmr
    first=$?
    run frmcs && exit "$first"
fi
