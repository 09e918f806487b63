#!/bin/sh
# Sets the service's password, keeps those of the devices, and starts the broker.
set -eu
umask 077
touch data/passwords
mosquitto_passwd -b data/passwords tropostream "${TROPOSTREAM_MQTT_PASSWORD:?}"
exec mosquitto -c config/mosquitto.conf
