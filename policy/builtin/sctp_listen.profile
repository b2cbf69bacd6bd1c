{
  "uid": "sctp_listen",
  "description": "Listen with SCTP too, where TCP is allowed on the same terms. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "role": {"value": "listen"}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1}, "beside_tcp": {"value": true, "precedence": 1}},
    {}
  ]]
}
