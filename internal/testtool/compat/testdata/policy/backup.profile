{
  "uid": "backup",
  "priority": 5,
  "replace_matched": true,
  "match": {"service": {"value": "backup"}},
  "properties": [
    {"mtu": {"value": {"start": 1280, "end": "inf"}, "precedence": 2}},
    [{"transport": {"value": "TCP", "score": 1}}, {"transport": {"value": "SCTP/UDP", "score": 3}}]
  ]
}
