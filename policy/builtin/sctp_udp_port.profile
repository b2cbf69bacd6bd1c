{
  "uid": "sctp_udp_port",
  "description": "Offer SCTP over UDP to a request that names its port. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "udp_port": {"value": null}
  },
  "properties": [[
    {"transport": {"value": "SCTP/UDP", "precedence": 1, "score": 1}},
    {}
  ]]
}
