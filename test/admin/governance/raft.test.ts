import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { fetchBlock } from '../../../src/admin/peer/channel.js';
import { splitAddress } from '../../../src/runtime/address.js';
import { adminOf } from '../../support/config-command.js';
import { temporaryFolder } from '../../support/folders.js';
import { until, vacantAddress } from '../../support/live-network.js';
import { channelWith, launchOrderer, ordererOrg } from '../../support/orderer.js';

it('grows a cluster, rotates a key and removes the orderer that it talks to', async () => {
  const dir = temporaryFolder();
  const ca = join(dir, 'ca.crt');
  writeFileSync(ca, ordererOrg.tlsCa.certPem);
  const seat = (name: string, address: string) => {
    const { certPem, keyPem } = ordererOrg.tls(name);
    const [cert, key] = [join(dir, `${name}.crt`), join(dir, `${name}.key`)];
    writeFileSync(cert, certPem);
    writeFileSync(key, keyPem);
    const consenter = { ...splitAddress(address), clientTlsCert: certPem, serverTlsCert: certPem };
    const TLS = { Enabled: true, Certificate: cert, PrivateKey: key };
    const General = { ListenAddress: consenter.host, ListenPort: consenter.port, TLS };
    const flags = ['-c', 'mychannel', '-o', address, '--tls', '--cafile', ca];
    const admin = adminOf(ordererOrg, dir, flags);
    const start = (home?: string) => launchOrderer({ General }, home);
    return { address, cert, consenter, admin, start };
  };
  const [a, b, c] = [
    seat('a', await vacantAddress()),
    seat('b', await vacantAddress()),
    seat('c', await vacantAddress()),
  ];
  const consenters = [a.consenter, b.consenter];
  const { genesis } = channelWith({
    ordererEndpoints: [a.address, b.address],
    orderer: { consensus: { type: 'etcdraft', consenters, options: { tickInterval: '100ms' } } },
  });
  for (const founder of [a, b]) await (await founder.start()).join(genesis);
  // A change is refused while there is no leader, or too few consenters have been heard from.
  const change = (...args: string[]) => until(() => a.admin.does(...args));

  await change('add-consenter', c.address, '--tlsCert', c.cert);
  const third = await c.start();
  const orderer = { address: a.address, tls: { roots: [ordererOrg.tlsCa.certPem] } };
  const request = { channelId: 'mychannel', block: 'config', bestEffort: true } as const;
  await third.join(await fetchBlock({ signer: ordererOrg.admin, orderer }, request));
  await until(async () => expect(await c.admin.does('show', 'Endpoints')).toContain(c.address));

  const renewed = seat('renewed', c.address);
  await change('rotate-cert', c.address, '--tlsCert', renewed.cert);
  await third.stop();
  await renewed.start(third.dir);

  expect(await change('remove-consenter', a.address)).toContain('In force: configuration 3');
  // The two that are left are both needed, so the new key is in use.
  await until(() => b.admin.does('set', 'BatchTimeout=1s', '--timeout', '3s'));
  await until(async () => expect(await c.admin.does('show', 'BatchTimeout')).toBe('1s\n'));
  expect(await c.admin.does('show', 'Endpoints')).toBe(`${b.address}\n${c.address}\n`);
}, 90_000);
