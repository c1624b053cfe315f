# Sourced by the scripts that set up, build and run the tests and the demo.

# Outside the checkout, so that every clone shares it.
export DAVIT_TEST_CACHE=${DAVIT_TEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/davit-test}
export PATH=$DAVIT_TEST_CACHE/go-bin/go/bin:$PATH:/usr/sbin:/sbin
export GOTOOLCHAIN=local

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    local name kept=()
    for name in "${!DAVIT_TEST_@}" "${!MACHINE_@}"; do kept+=("$name=${!name}"); done
    sudo env PATH="$PATH" "${kept[@]}" "$@"
  else
    echo "$1 needs root and there is no sudo here; run this as root" >&2
    return 1
  fi
}
