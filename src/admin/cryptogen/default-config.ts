/** What `cryptogen showtemplate` prints, and what `generate` uses when it is given no file. */
export const DEFAULT_CONFIG = `# Organisations that run orderers. They take the same keys as PeerOrgs, except Users.
OrdererOrgs:
  - Name: Orderer
    Domain: example.com
    EnableNodeOUs: false
    Specs:
      - Hostname: orderer

# Organisations that run peers.
PeerOrgs:
  - Name: Org1
    # Names the organisation's folder, and ends its host and user names.
    Domain: org1.example.com

    # true: each certificate carries its role (client, peer, admin, orderer) as an OU.
    # false: the admin's certificate is copied into admincerts.
    EnableNodeOUs: false

    # The signing CA; the TLS CA has the same name with "tls" in front. The address and
    # the unit also go into every certificate that the two issue.
    # CA:
    #   Hostname: ca
    #   Country: US
    #   Province: California
    #   Locality: San Francisco
    #   OrganizationalUnit: Ledgers
    #   StreetAddress: 1 Main Street
    #   PostalCode: 94105
    #   PublicKeyAlgorithm: ecdsa

    # Nodes, one by one. A node's TLS certificate is valid for its CommonName, its Hostname
    # and its SANS, which are DNS names or IP addresses and may use {{.Hostname}},
    # {{.Domain}} and {{.CommonName}}.
    # Specs:
    #   - Hostname: anchor
    #     CommonName: "{{.Hostname}}.{{.Domain}}"
    #     SANS:
    #       - localhost
    #       - 127.0.0.1
    #     PublicKeyAlgorithm: ecdsa

    # Numbered nodes, in addition to Specs. {{.Prefix}} is "peer" or "orderer".
    Template:
      Count: 1
      # Start: 0
      # Hostname: "{{.Prefix}}{{.Index}}"
      # SANS:
      #   - "{{.Hostname}}.internal.{{.Domain}}"
      # PublicKeyAlgorithm: ecdsa

    # Users besides Admin. Wherever it appears, PublicKeyAlgorithm is ecdsa or ed25519;
    # a channel accepts ed25519 identities only with the V3_0 capability.
    Users:
      Count: 1
      PublicKeyAlgorithm: ecdsa

  - Name: Org2
    Domain: org2.example.com
    EnableNodeOUs: false
    Template:
      Count: 1
    Users:
      Count: 1
`;
