# The settings of "ledgerd ca server", which Fabric CA reads too. docs/configuration.md lists every
# key. A variable such as FABRIC_CA_SERVER_TLS_ENABLED overrides this file, and a flag such as
# --tls.enabled overrides both. Relative paths start from this file's folder.

# The Fabric CA release whose database levels this home has.
version: v1.5.21

port: 7054
debug: false

# Whether web pages from other origins may call the server.
cors:
  enabled: false
  origins:
    - '*'

tls:
  enabled: false
  # With neither file, the CA issues itself tls-cert.pem for csr.hosts.
  certfile:
  keyfile:
  clientauth:
    # Or RequestClientCert, RequireAnyClientCert, VerifyClientCertIfGiven, RequireAndVerifyClientCert.
    type: noclientcert
    certfiles:

ca:
  # Requests choose among a server's CAs by name.
  name:
  # To bring your own CA, give both files. Otherwise a key is made in the keystore.
  keyfile:
  certfile:
  chainfile:
  # Lets an identity renew a certificate that has expired.
  reenrollIgnoreCertExpiry: false

crl:
  expiry: 24h

registry:
  # How often a secret may be used: -1 for no limit, and 0 to turn enrolment off.
  maxenrollments: -1
  # Each is registered at start-up unless it exists. After that, its secret may be removed from here.
  identities:
    - name:
      pass:
      type: client
      affiliation: ''
      attrs:
        hf.Registrar.Roles: '*'
        hf.Registrar.DelegateRoles: '*'
        hf.Registrar.Attributes: '*'
        hf.Revoker: true
        hf.IntermediateCA: true
        hf.GenCRL: true
        hf.AffiliationMgr: true

# Added at start-up. Keys are put in lower case; the items of a list are not.
affiliations:
  org1:
    - department1
    - department2
  org2:
    - department1

cfg:
  identities:
    # This many wrong secrets in a row lock an identity out, until it is given a new one.
    passwordattempts: 10
    allowremove: false
  affiliations:
    allowremove: false

db:
  # For several servers behind one address: postgres, with "host=... user=... dbname=...".
  type: sqlite3
  datasource: fabric-ca-server.db
  tls:
    enabled: false
    certfiles:
    client:
      certfile:
      keyfile:

# A directory in place of the registry section.
ldap:
  enabled: false
  # As ldap://adminDN:password@host:port/base
  url:
  tls:
    certfiles:
    client:
      certfile:
      keyfile:
  attribute:
    names: [uid, member]

# What certificates are good for, and for how long. A request names a profile, or gets the default.
signing:
  default:
    usage:
      - digital signature
    expiry: 8760h
  profiles:
    ca:
      usage:
        - cert sign
        - crl sign
      expiry: 43800h
      caconstraint:
        isca: true
        # An intermediate CA may have none below itself.
        maxpathlen: 0
    tls:
      usage:
        - signing
        - key encipherment
        - server auth
        - client auth
        - key agreement
      expiry: 8760h

# The CA's own certificate. It is read only while that is missing.
csr:
  # Empty for an intermediate CA, which is named after its enrolment ID.
  cn: fabric-ca-server
  keyrequest:
    algo: ecdsa
    size: 256
  names:
    - C: US
      ST: North Carolina
      L:
      O: Hyperledger
      OU: Fabric
  hosts:
    - localhost
  ca:
    expiry: 131400h
    # How many CAs may follow below this one.
    pathlength: 1

# Anonymous credentials. The issuer's keys are made in the home folder.
idemix:
  curve: amcl.Fp256bn
  rhpoolsize: 1000
  nonceexpiration: 15s
  noncesweepinterval: 15m

# Where the CA's key is kept: SW for files, or PKCS11 for an HSM.
bccsp:
  default: SW
  sw:
    hash: SHA2
    security: 256
    filekeystore:
      keystore: msp/keystore

# More CAs in this server: a number of them to make, or else a file for each.
cacount:
cafiles:

# A URL such as https://id:secret@host:7054 makes this an intermediate CA of that server.
intermediate:
  parentserver:
    url:
    caname:
  enrollment:
    profile:
  tls:
    certfiles:
    client:
      certfile:
      keyfile:

# /healthz, /version, /logspec and /metrics.
operations:
  listenAddress: 127.0.0.1:9443
  tls:
    enabled: false
    cert:
      file:
    key:
      file:
    clientAuthRequired: false
    clientRootCAs:
      files: []

metrics:
  # Or prometheus, or statsd.
  provider: disabled
  statsd:
    network: udp
    address: 127.0.0.1:8125
    writeInterval: 10s
    prefix: server
