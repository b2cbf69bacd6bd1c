{
  "uid": "sctp_unreliable",
  "description": "Offer SCTP to a request for congestion control without reliability. The empty alternative keeps the other transports.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "reliability": {"value": false},
    "congestion_control": {"value": true}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}, "reliability": {"value": false, "precedence": 2}},
    {}
  ]]
}
