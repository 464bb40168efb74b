#!/bin/bash
# Has a worker of nginx fetch pages from itself as a proxy, rewrite and compress them, over a few
# connections. The configuration is reloaded halfway. The argument is the number of requests.
# shellcheck source=clients/malloc/server.bash
. "$(dirname "$0")/server.bash"

cat >"$folder/nginx.conf" <<END
user $(/usr/bin/id -un) $(/usr/bin/id -gn);
daemon off;
pid $folder/pid;
events {}
http {
    access_log off;
    client_body_temp_path $folder;
    fastcgi_temp_path $folder;
    proxy_temp_path $folder;
    scgi_temp_path $folder;
    uwsgi_temp_path $folder;
    keepalive_requests 50;
    server {
        listen unix:$socket;
        location ~ ^/origin/([0-9]+)$ {
            default_type text/html;
            return 200 "<p>Order \$1 of \$arg_customer is waiting. Order \$1 was placed by \$http_user_agent.</p>\n";
        }
        location /orders/ {
            proxy_pass http://unix:$socket:/origin/;
            sub_filter waiting shipped;
            gzip on;
        }
    }
}
END

fetch() {
    timeout 40 curl --disable --silent --show-error --fail --fail-early --compressed --noproxy '*' --user-agent test \
        --unix-socket "$socket" "http://localhost/orders/[$1-$2]?customer=$3"
}

start_server root/usr/sbin/nginx -e "$folder/errors" -p "$folder" -c nginx.conf
fetch 1 $(($1 / 2)) ada
kill -s HUP "$server"
fetch $(($1 / 2 + 1)) "$1" brian
stop_server QUIT
# The master replaces a worker that crashes, and tells only this file.
if [ -s "$folder/errors" ]; then
    cat "$folder/errors" >&2
    exit 1
fi
