// The contract that `ledgerd dev` deploys. Nothing in it is particular to ledgerd.
import { type Context, Contract } from 'fabric-contract-api';

export interface Asset {
  id: string;
  owner: string;
}

export class AssetContract extends Contract {
  async create(context: Context, id: string, owner: string): Promise<Asset> {
    if (await find(context, id)) throw new Error(`asset ${id} already exists`);
    return save(context, 'Created', { id, owner });
  }

  async read(context: Context, id: string): Promise<Asset> {
    const asset = await find(context, id);
    if (!asset) throw new Error(`asset ${id} does not exist`);
    return asset;
  }

  async transfer(context: Context, id: string, owner: string): Promise<Asset> {
    return save(context, 'Transferred', { ...(await this.read(context, id)), owner });
  }

  async list({ stub }: Context): Promise<Asset[]> {
    const assets: Asset[] = [];
    for await (const { value } of stub.getStateByRange('', '')) assets.push(parse(value));
    return assets;
  }
}

export const contracts = [AssetContract];

async function find({ stub }: Context, id: string): Promise<Asset | undefined> {
  const value = await stub.getState(id);
  return value.length > 0 ? parse(value) : undefined;
}

async function save({ stub }: Context, event: string, asset: Asset): Promise<Asset> {
  const value = Buffer.from(JSON.stringify(asset));
  await stub.putState(asset.id, value);
  stub.setEvent(event, value);
  return asset;
}

function parse(value: Uint8Array): Asset {
  return JSON.parse(Buffer.from(value).toString()) as Asset;
}
