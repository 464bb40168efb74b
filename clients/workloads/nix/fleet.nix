# Configures a fleet of hosts the way NixOS does: modules are merged in a fixed
# point, and then rendered as files. Hosts refer to their peers, so all of a fleet
# stays alive until it is done. The size is the number of hosts in a fleet.
{ size }:
let
  inherit (builtins)
    attrNames attrValues concatLists concatMap concatStringsSep filter foldl' genList
    hashString head isAttrs isList listToAttrs mapAttrs replaceStrings zipAttrsWith;

  mod = a: b: a - a / b * b;

  merge = values:
    if isAttrs (head values) then zipAttrsWith (_: merge) values
    else if isList (head values) then concatLists values
    else foldl' (_: later: later) null values;

  evaluate = modules: let config = merge (map (module: module config) modules); in config;

  service = peer: n: config:
    let name = "service${toString n}"; in {
      users.${name} = { uid = 1000 + n; home = "/var/lib/${name}"; groups = [ "daemons" ]; };
      firewall.ports = [ (8000 + n) ];
      units.${name} = {
        unit = { description = "${name} on ${config.host.name}"; after = [ "network.target" ]; };
        service = {
          user = config.users.${name}.uid;
          directory = config.users.${name}.home;
          start = [ "/bin/${name}" "--port" (8000 + n) "--peer" peer.host.name ];
        };
      };
    };

  hardening = n: _: {
    units."service${toString n}" = {
      unit.after = [ "firewall.service" ];
      service = { privateTmp = true; memoryMax = "${toString (64 * (1 + mod n 8))}M"; };
    };
  };

  fleet = region:
    let
      hosts = genList host size;
      host = n:
        let
          services = genList (i: mod (n * 7 + i * 13) 200) (10 + mod n 30);
          peer = builtins.elemAt hosts (mod (n * 31 + 1) size);
        in
        evaluate ([ (_: { host.name = "host${toString n}.region${toString region}"; }) ]
          ++ map (service peer) services
          ++ map hardening (filter (i: mod i 3 != 0) services));
    in
    hosts;

  lines = f: set: concatStringsSep "\n" (attrValues (mapAttrs f set));
  renderUnit = lines (section: settings:
    "[${section}]\n" + lines (key: value: "${key}=${replaceStrings [ "%" ] [ "%%" ] (toString value)}") settings);

  files = config:
    listToAttrs (map (name: { name = "${name}.service"; value = renderUnit config.units.${name}; })
      (attrNames config.units)) // {
      passwd = lines (name: user: "${name}:${toString user.uid}:${user.home}") config.users;
      firewall = toString (concatMap (port: [ "accept" port ]) config.firewall.ports);
    };

  digest = sum: config: hashString "md5" (sum + lines (name: text: name + text) (files config));
in
foldl' (sum: region: foldl' digest sum (fleet region)) "" (genList (region: region) 3)
