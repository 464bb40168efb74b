#!/bin/bash
# Fills redis with each kind of value, frees some on its background thread, runs Lua, and reloads its
# snapshot. The argument is the number of users.
# shellcheck source=clients/malloc/server.bash
. "$(dirname "$0")/server.bash"

# Perl writes these, since collections in this shell would count as the server's.
commands() {
    perl - "$1" <<'END'
use v5.36;
for my $user (1 .. shift) {
    my $team = "team:" . $user % 3;
    say "HSET user:$user name user-", $user * 7919 % 1009, " visits ", $user % 13;
    say "APPEND journal:", $user % 20, " visit-by-$user,";
    say "RPUSH queue:", $user % 5, " job-$user";
    say "SADD $team member-$user";
    say "ZADD scores ", $user * 31 % 997, " user:$user";
    say "XADD events $user-0 user $user";
    next if $user % 100;
    say q(EVAL "return cjson.encode(redis.call('ZRANGE', KEYS[1], -5, -1))" 1 scores);
    say "SORT queue:", $user / 100 % 5, " ALPHA LIMIT 0 3";
    say "UNLINK $team" unless $user % 500;
}
say for "DEBUG DIGEST", "DEBUG RELOAD", "DEBUG DIGEST";
END
}

start_server root/usr/bin/redis-server --port 0 --unixsocket "$socket" --dir "$folder" --save '' \
    --enable-debug-command yes
commands "$1" | timeout 80 redis-cli -s "$socket" >"$folder/replies"
stop_server TERM
# redis-cli goes on after an error, and exits with status 0.
if grep '^ERR' "$folder/replies" >&2; then
    exit 1
fi
cat "$folder/replies"
