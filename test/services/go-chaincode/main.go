// Chaincode on the official Go shim, which alone has the batched calls.
package main

import (
	"bytes"
	"fmt"
	"log"

	"github.com/hyperledger/fabric-chaincode-go/v2/shim"
	"github.com/hyperledger/fabric-protos-go-apiv2/peer"
)

// More than one batch of writes holds.
const keyCount = 2500

type batches struct{}

func (batches) Init(shim.ChaincodeStubInterface) *peer.Response { return shim.Success(nil) }

func (batches) Invoke(stub shim.ChaincodeStubInterface) *peer.Response {
	function, keys := stub.GetFunctionAndParameters()
	if function == "read" {
		values, err := stub.GetMultipleStates(keys...)
		if err != nil {
			return shim.Error(err.Error())
		}
		return shim.Success(bytes.Join(values, []byte(",")))
	}
	stub.StartWriteBatch()
	for i := range keyCount {
		if err := stub.PutState(fmt.Sprint("key", i), fmt.Append(nil, i)); err != nil {
			return shim.Error(err.Error())
		}
	}
	return shim.Success(nil)
}

func main() {
	log.Fatal(shim.Start(batches{}))
}
