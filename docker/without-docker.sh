# For docker/check on a machine with no Docker engine. buildah builds the Dockerfile on a minimal Debian,
# and commands then run in the image's files under Docker's conditions: as the first process of their own
# namespace, with only loopback, 64 MB of /dev/shm and the image's environment.

build_on_stand_in() {
  local scratch=$1 base container tool
  for tool in buildah debootstrap micromamba ip; do
    command -v "$tool" >/dev/null || { echo "docker/check needs a Docker engine, or else root and $tool." >&2; exit 2; }
  done
  local buildah=(buildah --storage-driver vfs --root "$scratch/storage" --runroot "$scratch/state")

  echo "== No Docker engine: building with buildah on a stand-in base"
  debootstrap --variant=minbase bookworm "$scratch/base" ${DEBIAN_MIRROR:-} >/dev/null
  install -D "$(command -v micromamba)" "$scratch/base/usr/local/bin/micromamba"
  install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$scratch/base/etc/ssl/certs/ca-certificates.crt"
  base=$("${buildah[@]}" from scratch)
  "${buildah[@]}" add --quiet "$base" "$scratch/base" /
  "${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    --env SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt "$base"
  "${buildah[@]}" commit --quiet --rm "$base" stand-in
  "${buildah[@]}" bud --isolation chroot --build-arg BASE_IMAGE=localhost/stand-in -f docker/Dockerfile -t lvfem .

  container=$("${buildah[@]}" from localhost/lvfem)
  image=$("${buildah[@]}" mount "$container")
  local list='{{range .OCIv1.Config.FIELD}}{{println .}}{{end}}'
  mapfile -t environment < <("${buildah[@]}" inspect --format "${list/FIELD/Env}" "$container" | grep .)
  mapfile -t default_command < <("${buildah[@]}" inspect --format "${list/FIELD/Cmd}" "$container" | grep .)
  du -sh "$image"
}

enter() {
  [[ $# -gt 0 ]] || set -- "${default_command[@]}"
  exec unshare --mount --net --ipc --uts --pid --fork --kill-child bash -ec '
    image=$1 work=$2 user=$3; shift 3
    ip link set lo up
    hostname container
    echo "127.0.0.1 localhost" >"$image/etc/hosts"
    mount -t proc proc "$image/proc"
    mount -t sysfs -o ro sysfs "$image/sys"
    mount --rbind /dev "$image/dev"
    mount -t tmpfs -o size=64m tmpfs "$image/dev/shm"
    mount --bind "$work" "$image/work"
    exec chroot --userspec="$user" "$image" /usr/bin/env -i -C /work "$@"
  ' enter "$image" "$work" "$user" "${environment[@]}" "$@" </dev/null
}

inside() { (enter "$@"); }

stop_after_first_frame() {
  (enter "$@") &
  local outer=$!
  until [[ -e $work/stopped/solution.xdmf ]]; do kill -0 "$outer" && sleep 0.2; done
  pkill -TERM -P "$outer"
  wait "$outer" || true
}
