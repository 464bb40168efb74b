# Evaluates a package set the way Nixpkgs does: a lazy fixed point under
# overlays, with dependency closures, string building and JSON.
{ size }:
let
  inherit (builtins)
    bitAnd concatStringsSep foldl' fromJSON genList genericClosure
    hashString length lessThan listToAttrs mapAttrs sort toJSON;

  fix = f: let self = f self; in self;
  extend = base: overlay: self: let super = base self; in super // overlay self super;
  nameOf = n: "package-${toString n}";

  package = self: n: {
    name = nameOf n;
    value = rec {
      key = nameOf n;
      version = "${toString (n / 100)}.${toString (bitAnd n 15)}";
      inputs = if n == 0 then [ ] else map (d: self.${nameOf (n / d)}) [ 2 3 5 7 ];
      flags = map (input: "--with-${input.key}=${input.version}") inputs;
      meta = { description = "${key} at ${version}"; platforms = [ "i686" "x86_64" ]; };
    };
  };

  addFlag = flag: self: mapAttrs (_: old: old // { flags = old.flags ++ [ flag ]; });

  packageSet = variant:
    fix (foldl' extend (self: listToAttrs (genList (package self) 2000))
      (genList (n: addFlag "--feature-${toString (variant + n)}") 12));

  describe = root:
    let closure = genericClosure { startSet = [ root ]; operator = p: p.inputs; };
    in toJSON {
      inherit (root) meta flags;
      closure = sort lessThan (map (p: "${p.key}-${p.version}") closure);
    };

  summarise = sum: variant:
    let
      packages = packageSet variant;
      descriptions = genList (n: describe packages.${nameOf (1999 - n * 19)}) 100;
    in hashString "md5" (concatStringsSep "\n"
      ([ sum ] ++ map (text: toString (length (fromJSON text).closure)) descriptions));
in
foldl' summarise "" (genList (n: n) size)
