#!/usr/bin/env bash
# Replace RIFT's outer key on every node, with curl alone.
#
#   with_curl.sh INVENTORY OLD_ID NEW_ID
#
# It reads an inventory as `keyturn lab` writes it, and suits nodes that name the key with
# `active-key` in /rift/outer-authentication.
set -euo pipefail
inventory=${1:?give INVENTORY OLD_ID NEW_ID} old=${2:?give OLD_ID} new=${3:?give NEW_ID}

column() { sed -n "s/^ *$1: //p" "$inventory" | sed "s/^'\(.*\)'\$/\1/"; }
mapfile -t urls < <(column restconf_url)
mapfile -t certificates < <(column restconf_certificate)
mapfile -t users < <(column ansible_user)
mapfile -t passwords < <(column ansible_password)
[ ${#urls[@]} -gt 0 ] || { echo "There is no restconf_url in $inventory." >&2; exit 1; }

# Passwords and secrets reach curl through pipes, so that `ps` does not show them.
request() {
  local node=$1 path=$2 login
  login=$(printf '%s:%s' "${users[node]}" "${passwords[node]}" | base64 -w0)
  curl --silent --show-error --fail-with-body --cacert "${certificates[node]}" \
    --header @<(echo "Authorization: Basic $login") \
    --header 'Accept: application/yang-data+json' "${@:3}" "${urls[node]}/restconf/data$path"
}

# One YANG Patch on every node: its edits take effect together, or not at all.
patch() {
  local node reply
  for node in "${!urls[@]}"; do
    reply=$(printf '{"ietf-yang-patch:yang-patch": {"patch-id": "%s", "edit": [%s]}}' "$1" "$2" |
      request "$node" '' --request PATCH --data-binary @- \
        --header 'Content-Type: application/yang-patch+json') ||
      { echo "${urls[node]} refused to $1: $reply" >&2; exit 1; }
  done
}

old_key_is_heard() {
  local node
  for node in "${!urls[@]}"; do
    request "$node" '/keyturn-rift:rift?fields=interface/neighbor' |
      grep -E "\"outer-key-id\": ?$old\b" >/dev/null && return
  done
}

chain=/ietf-key-chain:key-chains/key-chain=rift
outer=/keyturn-rift:rift/outer-authentication
secret=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')

# 1. Every node accepts the new key, and none sends it.
patch stage '
  {"edit-id": "key", "operation": "create", "target": "'"$chain/key=$new"'",
   "value": {"ietf-key-chain:key": [{"key-id": "'"$new"'", "crypto-algorithm": "hmac-sha-256",
                                     "key-string": {"keystring": "'"$secret"'"}}]}},
  {"edit-id": "accept", "operation": "merge", "target": "'$outer'",
   "value": {"keyturn-rift:outer-authentication": {"accept-key": ['"$new"']}}}'

# 2. Every node sends the new key, and still accepts the old one.
patch switch '
  {"edit-id": "send", "operation": "merge", "target": "'$outer'",
   "value": {"keyturn-rift:outer-authentication": {"active-key": '"$new"', "accept-key": ['"$old"']}}}'
SECONDS=0
while old_key_is_heard; do
  [ $SECONDS -lt 60 ] || { echo "A neighbor still signs with key $old." >&2; exit 1; }
  sleep 0.5
done

# 3. The old key goes.
patch retire '
  {"edit-id": "accept", "operation": "delete", "target": "'"$outer/accept-key=$old"'"},
  {"edit-id": "key", "operation": "delete", "target": "'"$chain/key=$old"'"}'

echo "Key $new has replaced key $old on ${#urls[@]} nodes."
