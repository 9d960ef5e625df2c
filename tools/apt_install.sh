# Sourced by the scripts here that need system packages.
apt_install() {
    if ! command -v apt-get >/dev/null; then
        echo "Install what your system calls these Debian packages, and run this again: $*" >&2
        exit 2
    fi
    [ "$(id -u)" = 0 ] && sudo= || sudo=sudo
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}
