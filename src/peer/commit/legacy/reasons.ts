/** Begins the reason of a call of `lscc` that has the code of a policy failure for another cause. */
export const BAD_DEPLOYMENT = 'it is not a valid instantiation or upgrade';
