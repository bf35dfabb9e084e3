# Installs Debian packages for programs that are missing. Call `need` for each, then `install_needed` once.
needed=()

# need PACKAGE PROGRAM
need() {
  command -v "$2" >/dev/null || [[ -x /usr/sbin/$2 ]] || compgen -G "/usr/lib/postgresql/*/bin/$2" >/dev/null || needed+=("$1")
}

install_needed() {
  ((${#needed[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "These are missing, and there is no apt-get to install them with: ${needed[*]}" >&2
    return 1
  fi

  echo "Installing with apt-get: ${needed[*]}"
  local root=() policy=/usr/sbin/policy-rc.d own_policy= log status=0
  ((EUID == 0)) || root=(sudo)
  log=$(mktemp)

  # Only the binaries are wanted. Debian would otherwise start each server, some on every interface.
  if [[ ! -e $policy ]]; then
    own_policy=1
    printf '#!/bin/sh\nexit 101\n' | "${root[@]}" tee $policy >/dev/null
    "${root[@]}" chmod +x $policy
  fi
  local enabled_before unit
  enabled_before=$(compgen -G '/etc/systemd/system/*.wants/*' || true)
  {
    "${root[@]}" apt-get update &&
      "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends "${needed[@]}"
  } >"$log" 2>&1 || { status=$?; cat "$log" >&2; }
  [[ -z $own_policy ]] || "${root[@]}" rm $policy

  # Nor should they start at the next boot.
  for unit in $(compgen -G '/etc/systemd/system/*.wants/*' | grep -E '/(postgresql|pgbouncer|epmd|(nats|rabbitmq|redis)-server)\.' | grep -vxF "${enabled_before:-none}"); do
    "${root[@]}" rm "$unit"
  done
  rm "$log"
  return $status
}
