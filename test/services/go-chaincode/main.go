// A chaincode server on the official Go shim, which alone has the batched calls.
package main

import (
	"bytes"
	"fmt"
	"log"
	"net"
	"os"
	"time"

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

func announce(address string) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		if connection, err := net.Dial("tcp", address); err == nil {
			connection.Close()
			fmt.Println("listening")
			return
		}
	}
}

func main() {
	server := shim.ChaincodeServer{CCID: os.Args[1], Address: os.Args[2], CC: batches{}}
	server.TLSProps.Disabled = true
	go announce(server.Address)
	log.Fatal(server.Start())
}
