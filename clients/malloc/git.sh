#!/bin/sh
# Imports a history, repacks it on two threads, and reads it back in several ways.
set -eu

GIT_DIR=$(mktemp -d)
export GIT_DIR
trap 'rm -rf "$GIT_DIR"' EXIT

git init --quiet --bare --initial-branch=main
git fast-import --quiet <"$1"
git repack -a -d -f -q --threads=2
git fsck --no-progress
git log --patch --stat --word-diff
git blame main -- part0/file0.txt
git grep --threads=2 --count 'a.*z' main
