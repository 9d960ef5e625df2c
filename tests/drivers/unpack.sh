#!/bin/sh
# Fetches Debian's SoapySDR modules for the tests in this folder, into build/drivers.
# They are unpacked and not installed, so that no other program loads them and looks for radios.
set -eu
folder="$(cd "$(dirname "$0")/../.." && pwd)/build/drivers"
mkdir -p "$folder"
cd "$folder"
apt-get download -qq -o APT::Sandbox::User=root \
    soapysdr0.8-module-uhd soapysdr0.8-module-rtlsdr soapysdr0.8-module-hackrf
for package in ./*.deb; do
    dpkg -x "$package" .
    rm "$package"
done
