# What both trials share. Each runs in new network, process, mount and host-name namespaces, so its
# daemons and its traffic reach nothing else, and all of them end with it.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
if [[ -z ${LVFEM_CONFINED:-} ]]; then
  [[ $(id -u) == 0 ]] || { echo "$0: namespaces need root." >&2; exit 2; }
  LVFEM_CONFINED=1 exec unshare --net --pid --fork --kill-child --mount-proc --uts "$here/$(basename "$0")"
fi
ip link set lo up
mount -t tmpfs none /run
work=$(mktemp -d)
chmod 755 "$work"
trap 'status=$?; ((status == 0)) || tail -n 8 "$work"/*.log >&2; cd /; rm -rf "$work"' EXIT
cd "$work"

say() { echo "== $*"; }

# Waits for a command to succeed, for some minutes at most.
await() {
  for _ in $(seq 2000); do
    if "$@" 2>/dev/null; then return; fi
    sleep 0.1
  done
  echo "gave up waiting for: $*" >&2
  return 1
}

check() { python "$here/cases.py" "$@"; }
check write
