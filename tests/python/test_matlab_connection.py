"""Host names, with stand-ins for MATLAB's `tcpclient`, which takes every name for IPv6, and for its resolvers."""

from octave import octave

STAND_INS = {
    # Octave's package is not loaded, so nothing here reaches a network.
    "pkg": "function pkg(varargin)",
    "tcpclient": """function socket = tcpclient(host, port)
        global tried
        tried{end + 1} = host;
        assert(~isempty(regexp(host, '^[\\d.]+$|^only6', 'once')), 'connection refused');
        socket = [];""",
    "javaMethod": """function result = javaMethod(method, object, name)
        if strcmp(method, 'getHostAddress')
            result = object.text;
        else
            result = struct('text', struct('both', {{'::1', '127.0.0.3'}}, 'only6', {{'::1'}}).(strtok(name, '.')));
        end""",
    "resolvehost": """function address = resolvehost(name, ~)
        address = struct('rig', '127.0.0.2').(strtok(name, '.'));""",
}


def test_any_name_is_tried_by_its_ipv4_address_first(tmp_path):
    for name, text in STAND_INS.items():
        (tmp_path / f"{name}.m").write_text(f"{text}\nend\n")
    script = """global tried
        for host = {'both.example', 'rig.example', 'LocalHost', 'only6.example', '127.0.0.4'}
            MovantConnection([host{1} ':7710']);
        end
        try, MovantConnection('unknown.example:7710'); catch fault, out.message = fault.message; end
        out.tried = strjoin(tried)"""
    out = octave(tmp_path, script)
    assert out["tried"] == "127.0.0.3 127.0.0.2 127.0.0.1 only6.example 127.0.0.4 unknown.example"
    assert "give its IPv4 address" in out["message"]
