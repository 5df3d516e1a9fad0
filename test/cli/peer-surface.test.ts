// The subcommands and flags of the command pages of Fabric 2.5 and 3.1.
import { describe, expect, it } from 'vitest';
import { outlineOf } from '../../src/cli/completion/outline.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';

const ORDERER =
  'o,orderer= tls cafile= clientauth certfile= keyfile= ordererTLSHostnameOverride= connTimeout= tlsHandshakeTimeShift=';
const PEERS = 'peerAddresses= tlsRootCertFiles= connectionProfile=';
const CALL = `C,channelID= n,name= c,ctor= transient= ${PEERS}`;
const WAIT = 'waitForEvent waitForEventTimeout=';
const DEFINITION = `C,channelID= n,name= v,version= sequence= E,endorsement-plugin= V,validation-plugin= signature-policy= channel-config-policy= collections-config= init-required ${PEERS}`;
const RELEASE = 'n,name= v,version= l,lang= c,ctor= transient=';
// Fabric's instantiate and upgrade cannot wait.
const DEPLOYMENT = `C,channelID= ${RELEASE} P,policy= E,escc= V,vscc= collections-config= ${PEERS} ${WAIT}`;

/** A flag is written `letter,name`, with `=` if it takes a value. */
const FLAGS = {
  'chaincode invoke': `${CALL} I,isInit ${WAIT}`,
  'chaincode query': `${CALL} x,hex r,raw`,
  'channel create': 'c,channelID= f,file= outputBlock= t,timeout=',
  'chaincode package': `${RELEASE} p,path= s,cc-package S,sign i,instantiate-policy=`,
  'chaincode signpackage': 'transient=',
  'chaincode install': `${RELEASE} p,path= ${PEERS}`,
  'chaincode instantiate': DEPLOYMENT,
  'chaincode upgrade': `${DEPLOYMENT} p,path=`,
  'chaincode list': `C,channelID= installed instantiated transient= ${PEERS}`,
  'channel fetch': 'c,channelID= bestEffort',
  'channel getinfo': 'c,channelID=',
  'channel join': 'b,blockpath=',
  'channel joinbysnapshot': 'snapshotpath=',
  'channel joinbysnapshotstatus': '',
  'channel list': '',
  'channel signconfigtx': 'f,file=',
  'channel update': 'c,channelID= f,file=',
  'lifecycle chaincode package': `label= l,lang= p,path= ${PEERS}`,
  'lifecycle chaincode install': `targetPeer= ${PEERS}`,
  'lifecycle chaincode queryinstalled': `O,output= targetPeer= ${PEERS}`,
  'lifecycle chaincode getinstalledpackage': `output-directory= package-id= targetPeer= ${PEERS}`,
  'lifecycle chaincode calculatepackageid': `O,output= ${PEERS}`,
  'lifecycle chaincode approveformyorg': `${DEFINITION} package-id= ${WAIT}`,
  'lifecycle chaincode queryapproved': `C,channelID= n,name= O,output= sequence= ${PEERS}`,
  'lifecycle chaincode checkcommitreadiness': `${DEFINITION} inspect O,output=`,
  'lifecycle chaincode commit': `${DEFINITION} ${WAIT}`,
  'lifecycle chaincode querycommitted': `C,channelID= n,name= O,output= ${PEERS}`,
  'snapshot submitrequest': 'c,channelID= b,blockNumber= peerAddress= tlsRootCertFile=',
  'snapshot cancelrequest': 'c,channelID= b,blockNumber= peerAddress= tlsRootCertFile=',
  'snapshot listpending': 'c,channelID= peerAddress= tlsRootCertFile=',
};

const LACKING = ['completion powershell'];

const peer = (line: string) => ledgerd(temporaryFolder(), ['peer', ...line.split(' ')]);

describe("Fabric's peer commands", () => {
  it.each(Object.entries(FLAGS))('%s has the same flags', async (command, expected) => {
    const { flags } = outlineOf((await peer(`${command} --help`)).stdout, []);
    const spelled = flags.map(
      ({ alias, word, takesValue }) =>
        `${alias ? `${alias.slice(1)},` : ''}${word.slice(2)}${takesValue ? '=' : ''}`,
    );
    expect(spelled.sort()).toEqual(`${expected} ${ORDERER} h,help`.trim().split(' ').sort());
  });

  it.each(LACKING)('%s says that ledgerd lacks it', async (line) => {
    const name = `peer ${line.split(' ').slice(0, 2).join(' ')}`;
    expect(await peer(line)).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(`Error: "${name}" is not supported: `) as string,
    });
    expect(await peer(`${line} --help`)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Usage: ${name}\n\nNot supported: `) as string,
    });
  });

  it.each(Object.keys(FLAGS))('the examples of %s use flags that it has', async (command) => {
    const { stdout } = await peer(`${command} --help`);
    const known = outlineOf(stdout, []).flags.flatMap(({ word, alias }) => [word, alias]);
    const examples = /^Examples:\n(.*?)\n\n/ms.exec(stdout)?.[1] ?? '';
    expect(known).toEqual(expect.arrayContaining(examples.match(/(?<= )--?[\w-]+/g) ?? []));
    expect(stdout.split('\n').filter((line) => line.length > 100)).toEqual([]);
  });
});
